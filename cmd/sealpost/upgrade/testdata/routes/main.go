// Command routes lists a server's routes. "make compat" builds it inside the release's source.
package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"strings"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
)

func main() {
	config := server.Defaults()
	config.Data, config.Listen = os.Args[1], "127.0.0.1:0"
	s, err := server.Start(context.Background(), config, server.Environment{Log: slog.Default(), Clock: &clock.Clock{}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.Join(s.Handler.Routes(), "\n"))
}
