"""Sessions, Java and jars, and all that differs between Spark versions, Spark Connect and Sail."""
