package api

import (
	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type importInput struct {
	Rows   []rawItem[models.ImportRow] `json:"rows" maxItems:"1000" nullable:"false"`
	DryRun bool                        `json:"dry_run,omitempty" doc:"Check the rows and return their outcomes, but change nothing"`
	Update bool                        `json:"update,omitempty" doc:"Change a webhook that exists to what its row says"`
}

type importResults struct {
	Results []importResult `json:"results" nullable:"false" doc:"One for each row, in the same order"`
}

type importResult struct {
	models.Imported
	Error string `json:"error,omitempty" doc:"Why the row was left out"`
}

func importWebhooks(c *requestContext, _ *none, in importInput) (importResults, error) {
	if err := checkItemCount("rows", in.Rows); err != nil {
		return importResults{}, err
	}
	importer := models.Importer{Store: c.Store, Caller: c.caller, DryRun: in.DryRun, Update: in.Update}
	out := importResults{Results: make([]importResult, len(in.Rows))}
	for i, raw := range in.Rows {
		var row models.ImportRow
		err := httpx.DecodeItem("a row", raw.RawMessage, &row)
		if err == nil {
			out.Results[i].Imported, err = importer.Import(c.ctx, row)
		}
		if models.Rejects(err) {
			out.Results[i] = importResult{Error: err.Error()}
		} else if err != nil {
			return importResults{}, err
		}
	}
	return out, nil
}
