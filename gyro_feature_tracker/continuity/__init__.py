"""What keeps a robot's live pose unbroken: through outages, restarts of a stage and a late mounting."""
