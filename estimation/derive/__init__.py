"""Step 5: parents, ratios, growth rates and changes, each an operation on estimates."""
