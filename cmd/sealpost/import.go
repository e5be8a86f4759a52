package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/client"
	"github.com/sealpost/sealpost/internal/importfile"
	"github.com/sealpost/sealpost/models"
)

type importCmd struct {
	clientFlags `embed:""`

	DryRun bool              `help:"Check every row and say what would happen, but change nothing."`
	Update bool              `help:"Change a webhook that exists to what its row says. By default it is left as it is."`
	Format string            `placeholder:"NAME" help:"The format of the rows that name none."`
	Column map[string]string `placeholder:"COLUMN=NAME" help:"The file's own name for a column, like account=customer_id. Repeatable."`
	File   string            `arg:"" help:"CSV or JSON Lines, or - for standard input. Columns: account, url, and optionally name, secret, event_types, format, uid, description and enabled."`
}

const (
	maxImportFile = 256 << 20
	// importRows keeps a request short, since each row is a write of its own.
	importRows = 100
)

type importResult struct {
	models.Imported
	Error string `json:"error"`
}

func (c *importCmd) Run(ctx context.Context) error {
	api, err := client.New(c.URL, c.Key, time.Minute)
	if err != nil {
		return err
	}
	content, err := readInputUpTo(ctx, c.File, maxImportFile)
	if err != nil {
		return err
	}
	file, err := importfile.Read(content, c.Column)
	if err != nil {
		return err
	}
	for _, note := range file.Notes {
		fmt.Println(note)
	}
	summary := importSummary{bad: file.Problems, outcomes: map[models.ImportOutcome]int{}, newAccounts: map[string]bool{}}
	shownAt, done := time.Now(), 0
	for _, rows := range inRequests(file.Rows) {
		results, err := c.send(ctx, api, rows)
		if err != nil && done > 0 && !c.DryRun {
			summary.print(false)
			return fmt.Errorf("%w\nRun the same command again to go on; nothing will be created twice", err)
		}
		if err != nil {
			return err
		}
		for i, result := range results {
			summary.add(rows[i], result)
		}
		if done += len(rows); time.Since(shownAt) > time.Second {
			shownAt = time.Now()
			fmt.Fprintf(os.Stderr, "%d of %d rows\n", done, len(file.Rows))
		}
	}
	if summary.print(c.DryRun); len(summary.bad) > 0 {
		return exitStatus(1)
	}
	return nil
}

// inRequests keeps an account's rows together, so that a dry run can check its limit on webhooks.
func inRequests(rows []importfile.Row) (requests [][]importfile.Row) {
	byAccount := map[string][]importfile.Row{}
	for _, row := range rows {
		byAccount[row.Account] = append(byAccount[row.Account], row)
	}
	var next []importfile.Row
	for _, own := range slices.SortedFunc(maps.Values(byAccount), func(a, b []importfile.Row) int { return a[0].Line - b[0].Line }) {
		if len(next)+len(own) > importRows {
			requests = slices.AppendSeq(requests, slices.Chunk(next, models.MaxBatch))
			next = nil
		}
		next = append(next, own...)
	}
	return slices.AppendSeq(requests, slices.Chunk(next, models.MaxBatch))
}

func (c *importCmd) send(ctx context.Context, api *client.Client, rows []importfile.Row) ([]importResult, error) {
	for i := range rows {
		rows[i].Format = cmp.Or(rows[i].Format, c.Format)
	}
	body, err := json.Marshal(struct {
		Rows   []importfile.Row `json:"rows"`
		DryRun bool             `json:"dry_run"`
		Update bool             `json:"update"`
	}{rows, c.DryRun, c.Update})
	if err != nil {
		return nil, err
	}
	response, err := client.Call[struct{ Results []importResult }](ctx, api, client.Request{Method: http.MethodPost, Path: "/webhooks/import", Body: body, Expect: "results"})
	if err == nil && len(response.Results) != len(rows) {
		return nil, errNotSealpost
	}
	return response.Results, err
}

type importSummary struct {
	// remarks are about rows that are not bad.
	bad, remarks []importfile.Problem
	outcomes     map[models.ImportOutcome]int
	newAccounts  map[string]bool
	// withoutSecret has the lines of the rows that get a generated one.
	withoutSecret []int
}

func (s *importSummary) add(row importfile.Row, result importResult) {
	if result.Error != "" {
		s.bad = append(s.bad, importfile.Problemf(row.Line, "%s", result.Error))
		return
	}
	s.outcomes[result.Outcome]++
	if result.NewAccount {
		s.newAccounts[row.Account] = true
	}
	if result.SecretGenerated {
		s.withoutSecret = append(s.withoutSecret, row.Line)
	}
	if len(result.Fields) > 0 {
		s.remarks = append(s.remarks, importfile.Problemf(row.Line, "differs from %s in %s", result.WebhookID, strings.Join(result.Fields, ", ")))
	}
}

func (s *importSummary) print(dryRun bool) {
	lines := slices.Concat(s.bad, s.remarks)
	slices.SortStableFunc(lines, func(a, b importfile.Problem) int { return a.Line - b.Line })
	for _, line := range lines {
		fmt.Println(line.Message)
	}
	created, updated := "created", "Updated"
	if dryRun {
		created, updated = "to create", "To update"
	}
	fmt.Printf("Accounts %s: %d. Webhooks %[1]s: %[3]d. Unchanged: %d.\n", created, len(s.newAccounts), s.outcomes[models.ImportCreated], s.outcomes[models.ImportUnchanged])
	printCount := func(format string, count int) {
		if count > 0 {
			fmt.Printf(format+"\n", count)
		}
	}
	printCount(updated+": %d.", s.outcomes[models.ImportUpdated])
	printCount("Different, and left as they are: %d. To change them, add --update.", s.outcomes[models.ImportDiffers])
	slices.Sort(s.withoutSecret)
	some := strings.ReplaceAll(strings.Trim(fmt.Sprint(s.withoutSecret[:min(len(s.withoutSecret), 10)]), "[]"), " ", ", ")
	printCount("Without a secret: %d, as on line "+some+". Each gets a generated one, which its owner can replace by rotating it.", len(s.withoutSecret))
	printCount("Bad rows, which are left out: %d. Fix them and run the command again.", len(s.bad))
	if dryRun {
		fmt.Println("This was a dry run, so nothing was changed.")
	}
}
