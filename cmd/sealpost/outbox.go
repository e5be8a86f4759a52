package main

import (
	"fmt"

	"github.com/sealpost/sealpost/internal/outbox"
)

type outboxCmd struct {
	Schema outboxSchemaCmd `cmd:"" help:"Print the SQL that creates the outbox table in the platform's database."`
}

type outboxSchemaCmd struct {
	MySQL       bool   `name:"mysql" help:"For MySQL or MariaDB. The default is PostgreSQL."`
	OutboxTable string `default:"sealpost_outbox" placeholder:"NAME" help:"The table; sealpost_outbox by default."`
}

func (c *outboxSchemaCmd) Run() error {
	schema, err := outbox.Schema(c.OutboxTable, c.MySQL)
	if err == nil {
		fmt.Print(schema)
	}
	return err
}
