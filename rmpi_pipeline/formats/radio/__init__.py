"""What radio programs say about their recordings: in the name, or in headers among the samples."""
