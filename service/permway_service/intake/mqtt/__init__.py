"""Taking events from an MQTT broker.

`BrokerLink` keeps up the connection, and passes each message to a `Subscriber`, which holds it in
memory. `store_messages` enters the events in the log, and only then is the message acknowledged.
A broker may drop messages and tell nobody, so `LossWatch` looks for the signs and tells a person.
"""
