"""Work that runs to an end: replay, reprocessing, surveys and the demo."""
