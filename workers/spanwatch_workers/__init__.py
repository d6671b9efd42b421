"""What runs the computation: the command line, files, the store, Kafka, InfluxDB, notifications, the web."""
