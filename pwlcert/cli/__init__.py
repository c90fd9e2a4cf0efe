"""The command line. It presents results, and imports what a command needs only when it runs."""
