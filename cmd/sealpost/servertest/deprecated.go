package servertest

// RemoveBinary does nothing. The binary stays in bin/_test for the next run.
func RemoveBinary() {}
