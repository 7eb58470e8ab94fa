"""The way of inputs into the journal: the queue, the pipeline, and parts that come by HTTP and MQTT."""
