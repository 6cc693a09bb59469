"""Every figure's style and drawing."""
