from sentinel_spark.cli import main

main()
