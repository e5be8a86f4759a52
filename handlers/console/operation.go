package console

import (
	"net/url"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// operationStart returns the handler that confirms and starts an operation on the deliveries that the URL's filters match.
func operationStart(action models.Action) handler {
	return func(c *requestContext) error {
		traffic, filter, err := c.filteredTraffic("")
		if err != nil {
			return err
		}
		in := models.OperationInput{Action: action, Filter: filter}
		if !c.posted() {
			return c.confirmOperation(traffic, in, nil)
		}
		if in, err = c.asAgreed(in); err != nil {
			return err
		}
		o, err := traffic.StartOperation(c.ctx, in)
		if models.Is(err, models.Conflict) {
			return c.confirmOperation(traffic, in, err)
		}
		if err != nil {
			return err
		}
		return c.redirect(views.OperationPath(o))
	}
}

func (c *requestContext) confirmOperation(traffic models.Traffic, in models.OperationInput, refusal error) error {
	in.Agreed = nil
	plan, err := traffic.PlanOperation(c.ctx, in)
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		return views.ConfirmOperationPage(views.OperationForm{Plan: plan, Filter: c.describeFilter(in.Filter), Problem: p})
	})
}

// asAgreed limits an operation to what its confirmation page has shown. That includes the times, because
// "the last hour" has moved since.
func (c *requestContext) asAgreed(in models.OperationInput) (models.OperationInput, error) {
	var values [5]int64
	for i, name := range []string{views.TotalField, views.LastField, views.SinceField, views.UntilField, views.LatestField} {
		value, err := optionalNumber[int64](name, c.field(name))
		if err != nil || value == nil {
			return in, models.Errorf(models.Malformed, "this form is damaged, so nothing was changed; open the page again")
		}
		values[i] = *value
	}
	in.Agreed = &models.OperationPlan{Operation: models.Operation{Total: int(values[0]), LastID: values[1]}, Latest: values[4]}
	in.Filter.Since = models.Time(values[2]).Std()
	in.Filter.Until = models.Time(values[3]).Std()
	return in, nil
}

func operationShow(c *requestContext) error {
	traffic, err := c.traffic()
	if err != nil {
		return err
	}
	o, err := traffic.Operation(c.ctx, c.id())
	if err != nil {
		return err
	}
	d := views.OperationDetail{Operation: o, Described: c.describeFilter(o.Filter)}
	if o.Action == models.CancelAction && o.Done() {
		err = c.followUpCancellation(traffic, &d)
	}
	return c.show(views.OperationPage(d), err)
}

// followUpCancellation finds out what has happened since. It looks for newer matches only during a pause, when someone is about
// to resume. Later, the same filter may match good events.
func (c *requestContext) followUpCancellation(traffic models.Traffic, d *views.OperationDetail) error {
	left, exact, err := traffic.QuickTotal(c.ctx, models.DeliveryFilter{OperationID: d.UID, State: models.Cancelled})
	if err != nil {
		return err
	}
	d.NoneLeftCancelled = exact && left == 0
	pauses, err := traffic.Pauses(c.ctx)
	if err != nil || pauses.Longest(d.AccountID, d.Described.Webhook.ID).CreatedAt == 0 || !c.caller.Can(models.Manage) || d.Filter.EventID != "" {
		return err
	}
	if c.underAdmin() && d.AccountID != 0 { // the filter would be applied to all accounts
		return nil
	}
	plan, err := traffic.PlanOperation(c.ctx, models.OperationInput{Action: models.CancelAction, Filter: d.Filter})
	if models.Is(err, models.Invalid) { // what the filter names has passed the retention
		return nil
	}
	d.StillMatching = plan.Total
	return err
}

func operationStop(c *requestContext) error {
	traffic, err := c.traffic()
	if err != nil {
		return err
	}
	o, err := traffic.StopOperation(c.ctx, c.id())
	if err != nil {
		return err
	}
	if o.StoppedBy == "" {
		return c.redirectWithFlash(views.OperationPath(o), views.Flash{Message: "It had finished before it could be stopped.", Refused: true})
	}
	return c.redirect(views.OperationPath(o))
}

// periodParameters are those of a time filter.
var periodParameters = []string{"range", "since", "until", "zone"}

// webhookRecover confirms and starts a recovery, for the period in the URL.
func webhookRecover(c *requestContext, w models.Webhook) (err error) {
	if period := c.periodOnScreen(w); period != "" {
		return c.redirect(c.r.URL.EscapedPath() + "?" + period)
	}
	in := models.OperationInput{Action: models.ResendAction, Filter: models.DeliveryFilter{WebhookID: w.UID, State: models.Missed}}
	if in.Filter.Since, in.Filter.Until, err = c.period(); err != nil {
		return err
	}
	if !c.posted() {
		return c.confirmOperation(c.tenant, in, nil)
	}
	if c.field(views.TotalField) != "" {
		if in, err = c.asAgreed(in); err != nil {
			return err
		}
	}
	err = c.startRecovery(models.RecoverInput{Since: in.Filter.Since, Until: in.Filter.Until, Agreed: in.Agreed}, "")
	if in.Agreed != nil && models.Is(err, models.Conflict) {
		return c.confirmOperation(c.tenant, in, err)
	}
	return err
}

// periodOnScreen returns, as a query, the time filter of the webhook's page that linked here. The link cannot have it,
// because a change of the filters does not render that link again.
func (c *requestContext) periodOnScreen(w models.Webhook) string {
	from := c.referrer()
	if c.posted() || c.r.URL.RawQuery != "" || !strings.HasSuffix(from.Path, views.WebhookPath(w.UID)) {
		return ""
	}
	period := url.Values{}
	for _, name := range periodParameters {
		if value := from.Query().Get(name); value != "" {
			period.Set(name, value)
		}
	}
	return period.Encode()
}
