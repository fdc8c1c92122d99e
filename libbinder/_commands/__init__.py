"""What our commands share: arguments, exit statuses, logging and signals."""
