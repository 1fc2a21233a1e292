"""The drivers that move messages: embedded, and Faust on Kafka."""
