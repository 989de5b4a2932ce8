"""What MariaDB needs in order to be as safe as PostgreSQL, whatever the server's settings."""
