package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// customer makes every payment.
var customer = xrpltest.Address("sandbox customer")

// Payment is the body of a request to [PayPath]. Its amounts are in whole XRP, or
// in a token's own units.
type Payment struct {
	To     string  `json:"to"`
	Tag    *uint32 `json:"tag,omitempty"`
	Amount string  `json:"amount"`
	Asset  string  `json:"asset,omitempty"`
	// Partial makes only Delivered arrive, or else a hundredth of Amount.
	Partial   bool   `json:"partial,omitempty"`
	Delivered string `json:"delivered,omitempty"`
	Fail      bool   `json:"fail,omitempty"`
}

func invalid(field string, err error) error {
	return &pipeline.Error{Kind: pipeline.ErrInvalid, Code: "validation_error", Field: field, Message: err.Error()}
}

// script turns the request into what the simulated ledger takes.
func (p Payment) script() (xrpltest.Payment, error) {
	out := xrpltest.Payment{From: customer, Fail: p.Fail}
	to, err := ledger.ParseAddress(p.To)
	switch {
	case err != nil:
		return out, invalid("to", err)
	case to.Address == customer:
		return out, invalid("to", errors.New("is the account that pays; name another"))
	case to.Tag != nil && p.Tag != nil && *to.Tag != *p.Tag:
		return out, invalid("tag", fmt.Errorf("differs from the tag %d, which the X-address holds", *to.Tag))
	}
	out.To, out.DestinationTag = to.Address, cmp.Or(p.Tag, to.Tag)

	unit, err := setAsset(&out, strings.TrimSpace(p.Asset))
	if err != nil {
		return out, invalid("asset", err)
	}
	stated, err := unit.read(p.Amount)
	if err != nil {
		return out, invalid("amount", err)
	}
	if out.Amount = stated.Text('f'); !p.Partial && p.Delivered == "" {
		return out, nil
	}
	arrives := unit.hundredth(stated)
	if p.Delivered != "" {
		arrives, err = unit.read(p.Delivered)
	}
	if err == nil && arrives.Cmp(stated) >= 0 {
		err = errors.New("less than the amount must arrive")
	}
	if err != nil {
		return out, invalid("partial", err)
	}
	out.Delivered = arrives.Text('f')
	return out, nil
}

var (
	decimalForm = regexp.MustCompile(`^(\d{1,60}(\.\d{1,60})?|\.\d{1,60})$`)
	mptForm     = regexp.MustCompile(`^[0-9A-Fa-f]{48}$`)
)

func setAsset(p *xrpltest.Payment, asset string) (_ unit, err error) {
	currency, issuer, isToken := strings.Cut(asset, ".")
	switch {
	case asset == "" || strings.EqualFold(asset, "XRP"):
		return unit{shift: 6, whole: true, digits: 17, limit: "XRP has 6 decimal places, and less than 100 billion exist"}, nil
	case mptForm.MatchString(asset):
		p.MPTIssuanceID = asset
		return unit{whole: true, digits: 15, limit: "an MPT is paid here in whole units, of up to 15 digits"}, nil
	case !isToken:
		return unit{}, fmt.Errorf("must be XRP, an MPT's issuance id, or a currency and its issuer, such as USD.%s", xrpltest.Address("sandbox gateway"))
	}
	p.Currency, p.Issuer = currency, issuer
	_, err = ledger.AccountID(issuer)
	return unit{digits: 16, limit: "a token's amount has at most 16 significant digits"}, err
}

// unit is how the ledger counts an asset.
type unit struct {
	// shift is the decimal places between what people write and the ledger's number.
	shift  int32
	whole  bool
	digits int64
	limit  string
}

// read refuses what the ledger would have to round.
func (u unit) read(text string) (*apd.Decimal, error) {
	text = strings.TrimSpace(text)
	d, _, err := apd.NewFromString(text)
	if err != nil || !decimalForm.MatchString(text) || d.IsZero() {
		return nil, fmt.Errorf("%.80q is not a plain decimal above zero, such as 12.5", text)
	}
	d.Exponent += u.shift
	d.Reduce(d)
	if d.NumDigits() > u.digits || (u.whole && (d.Exponent < 0 || d.NumDigits()+int64(d.Exponent) > u.digits)) {
		return nil, fmt.Errorf("%s cannot be paid: %s", text, u.limit)
	}
	return d, nil
}

func (u unit) hundredth(d *apd.Decimal) *apd.Decimal {
	part := new(apd.Decimal).Set(d)
	if part.Exponent -= 2; u.whole {
		_, _ = apd.BaseContext.Ceil(part, new(apd.Decimal).Set(part)) // it has at most 17 digits; in place, 0.01 would give 0
	}
	return part
}
