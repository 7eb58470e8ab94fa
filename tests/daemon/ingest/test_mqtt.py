"""Parts by MQTT have a connection of their own, which can fail and come back without the output's."""

import aiomqtt

from dopusk.daemon.ingest.mqtt import MqttPartsInput
from dopusk.daemon.service import running_service
from tests.support.delivery import open_alert, post, posting_config
from tests.support.waiting import eventually

STATUS = "dopusk/lathe/status"


async def test_the_cell_is_online_only_while_it_takes_parts_and_alerts_go_out_meanwhile(tmp_path, broker, monkeypatch):
    connect_and_take = MqttPartsInput._connect_and_take

    async def refused(self):
        raise aiomqtt.MqttError("Not authorized")

    monkeypatch.setattr(MqttPartsInput, "_connect_and_take", refused)
    monkeypatch.setattr("dopusk.daemon.ingest.mqtt.LONGEST_PAUSE_S", 0.05)
    monkeypatch.setattr("dopusk.daemon.forward.base._REVIEW_EVERY_S", 0.02)
    config = posting_config(tmp_path, mqtt={"url": broker.start().url, "lost_after_s": 0.1})
    with broker.subscribed() as heard:
        async with running_service(config) as daemon:
            await post(daemon, {"d": 25})
            await eventually(lambda: len(heard.json("dopusk/lathe/alerts")) == 2)
            kinds = {alert["kind"] for alert in heard.json("dopusk/lathe/alerts")}
            assert kinds == {"out_of_tolerance", "server_failing"}
            assert daemon.status.deliveries["mqtt"].problem == f"{broker.url}: Not authorized"
            assert heard.text(STATUS) == ["offline"]

            monkeypatch.setattr(MqttPartsInput, "_connect_and_take", connect_and_take)
            await eventually(lambda: heard.text(STATUS) == ["offline", "online"])
            heard.publish("dopusk/lathe/parts/post", '{"d": 10}')
            await eventually(lambda: heard.json("dopusk/lathe/replies"))
            await eventually(lambda: not open_alert(daemon.status, "server_failing", "mqtt"))
            assert daemon.status.deliveries["mqtt"].problem is None


async def test_the_input_connects_again_by_itself_when_the_broker_drops_it(tmp_path, broker):
    config = posting_config(tmp_path, mqtt={"url": broker.start().url})
    with broker.subscribed() as heard:
        async with running_service(config):
            await eventually(lambda: heard.text(STATUS) == ["online"])
            # A broker drops a client when another connects under its identifier.
            async with aiomqtt.Client("127.0.0.1", broker.port, identifier="dopusk-lathe/parts", clean_session=False):
                pass
            await eventually(lambda: heard.text(STATUS) == ["online", "offline", "online"])
            heard.publish("dopusk/lathe/parts/post", '{"d": 10}')
            await eventually(lambda: heard.json("dopusk/lathe/replies"))
    assert heard.json("dopusk/lathe/replies")[0]["taken"] == 1
