"""The audit methods. Each returns Findings, and none imports another."""
