"""The live gateway: the site file, the slot loop, links to sensors and answers to clients."""
