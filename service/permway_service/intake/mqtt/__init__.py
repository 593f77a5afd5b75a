"""Taking events from an MQTT broker.

A *broker* is a server that passes messages from publishers to those who subscribe to their topics.
While we are away it keeps our messages in a *session*, if they were sent at quality of service
(*QoS*) 1, which means "until acknowledged". Mosquitto is a common broker, and paho is our client.

`BrokerLink` keeps up the connection, and passes each message to a `Subscriber`, which holds it in
memory. `store_messages` enters the events in the log, and only then is the message acknowledged.
A broker may drop messages and tell nobody, so `LossWatch` looks for the signs and tells a person.
"""
