"""Work on a cluster: site settings, batch scripts and scaling studies."""
