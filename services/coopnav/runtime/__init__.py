"""What the services share: settings, streams, wire conversion, access and metrics."""
