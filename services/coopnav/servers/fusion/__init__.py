"""The fusion service: gRPC ingest in front of the partitions, and an engine a vehicle behind them."""
