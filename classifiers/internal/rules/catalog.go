package rules

import (
	"reflect"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/schema"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// What samples hold. The addresses fail their checksums, so no sample can be
// taken for a deposit to a real account.
const (
	SampleID       = "0000000000000000000000000000000000000000000000000000000000000000"
	SampleSender   = "rSampLeSenderXXXXXXXXXXXXXXXXXXXXX"
	SampleReceiver = "rSampLeReceiverXXXXXXXXXXXXXXXXXXX"
	SampleIssuer   = "rSampLeissuerXXXXXXXXXXXXXXXXXXXXX"

	sampleLedger = 1
)

// SampleOrigin is the transaction that a sample claims to come from.
func SampleOrigin(transactionType string) txn.Origin {
	return txn.Origin{TxHash: SampleID, TxType: transactionType, LedgerIndex: sampleLedger, Memos: []ledger.Memo{}}
}

// Types implements [pipeline.Classifier].
func (t Table) Types() []pipeline.EventType {
	types := make([]pipeline.EventType, len(t))
	for i, rule := range t {
		types[i] = pipeline.EventType{
			Name:         rule.Type,
			Description:  rule.Description,
			Schema:       schema.Payload(reflect.TypeOf(rule.Sample)),
			Sample:       JSON(rule.Sample),
			NamedOnly:    rule.Traits.has(NamedOnly),
			ByFamily:     rule.Traits.has(ByFamily),
			OnDemand:     rule.Traits.has(OnDemand),
			ReceiverOnly: rule.Traits.has(ReceiverOnly),
			NoSender:     !rule.Traits.has(HasSender),
			NoReceiver:   !rule.Traits.has(HasReceiver),
			NoTag:        !rule.Traits.has(HasTag),
		}
	}
	return types
}

// Sample implements [pipeline.Sampler]. It returns the zero Event for a type
// that is not in the table.
func (t Table) Sample(eventType string) pipeline.Event {
	for _, rule := range t {
		if rule.Type == eventType {
			events := []pipeline.Event{{
				LedgerIndex: sampleLedger,
				Time:        time.Now().UTC().Truncate(time.Second),
				Network:     defaultNetwork,
				Payload:     JSON(rule.Sample),
			}}
			name(events, sampleLedger, SampleID, eventType)
			return events[0]
		}
	}
	return pipeline.Event{}
}
