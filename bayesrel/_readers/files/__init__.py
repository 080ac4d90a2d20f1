"""Find files, decompress them and decode their text, whatever they hold."""
