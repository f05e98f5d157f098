from sshybrid.cli import main

main()
