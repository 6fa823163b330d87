"""From events to images: choosing a model, solving it, and labelling the result."""
