from mlski_plugin.cli import main

raise SystemExit(main())
