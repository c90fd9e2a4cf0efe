"""Finding certificates. Everything here only proposes; the checker decides."""
