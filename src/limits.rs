//! Every bound on input, set well above real use. docs/limits.md explains each.

// Capture

// Transport and pairing

// Maps and devices

// Diagnosis

// Output
