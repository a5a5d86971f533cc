"""What any problem gets: fits, intervals, tests, the bootstrap, the choice of β, studies."""
