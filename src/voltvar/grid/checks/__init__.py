"""Looking for what converters and old studies leave behind in a model."""
