// Package remote is the commands that talk to a running daemon through its API.
//
// They leave the checking of values to the server, so both accept the same.
package remote

import (
	"slices"
	"strings"
)

// Commands is to be embedded in the root of a kong command line. The Run methods
// need a context.Context and a *terminal.Streams bound.
type Commands struct {
	Webhooks   webhooksCommand   `cmd:"" help:"Manage a running daemon's webhooks."`
	Deliveries deliveriesCommand `cmd:"" help:"Inspect and retry deliveries."`
	Events     eventsCommand     `cmd:"" help:"Search the event log, publish, and see the catalog."`
	Replay     replayCommand     `cmd:"" help:"Send past events to a webhook again."`
	Quarantine quarantineCommand `cmd:"" help:"See and retry transactions that could not be classified."`
	APIKeys    keysCommand       `cmd:"" name:"api-keys" help:"Manage API keys through a running daemon."`
	Status     statusCommand     `cmd:"" help:"Show whether events flow."`
}

// CommandFirst moves --server, --key and --json from before the command's name
// to after it. As flags of the root, every other command would have them too.
func CommandFirst(args []string) []string {
	for i := 0; i < len(args); i++ {
		name, _, hasValue := strings.Cut(args[i], "=")
		switch {
		case name == "--json":
		case name == "--server" || name == "--key":
			if !hasValue {
				i++
			}
		case strings.HasPrefix(name, "-"):
			return args
		case name == "sandbox" && i+1 < len(args) && args[i+1] == "pay": // the sandbox itself has no such flags
			return slices.Concat(args[i:i+2], args[:i], args[i+2:])
		default:
			return slices.Concat(args[i:i+1], args[:i], args[i+1:])
		}
	}
	return args
}
