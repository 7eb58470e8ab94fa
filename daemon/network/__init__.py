"""What inputs and outputs share in reaching a server: certificates, and the options of an MQTT client."""
