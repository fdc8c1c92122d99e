"""`spawn`: an object in a child process. `import libbinder` loads only `entry`."""
