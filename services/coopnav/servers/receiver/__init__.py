"""The receiver service: raw samples, by gRPC or from a source of its own, to fixes and observables of the fleet."""
