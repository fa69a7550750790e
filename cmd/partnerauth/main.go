// Command partnerauth is BScheduler's partner sign-in gateway, and the tool that manages it.
package main

import (
	"os"

	"github.com/bluetread/partnerauth/broker/cli"
)

func main() { os.Exit(cli.Main()) }
