"""Random clips with exact labels. Every range of values here is wider than real footage needs."""
