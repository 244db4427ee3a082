package manage

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

const (
	keyPrefix = "xrn_live_"
	// OperatorID stands for the id of the operator's key, which is not stored.
	OperatorID = "operator"
	adminScope = "admin"
)

type keyTx interface {
	InsertKey(k model.Key, hash []byte) error
	KeyByHash(hash []byte) (model.Key, error)
	KeyByID(id string) (model.Key, error)
	Keys(tenant string, before int64, limit int) ([]model.Key, error)
	RevokeKey(id string) error
	InsertSession(hash []byte, keyID string, expiresAt time.Time) error
	Session(hash []byte, now time.Time) (keyID string, _ error)
	DeleteSession(hash []byte) error
}

func hashOf(secret string) []byte {
	hash := sha256.Sum256([]byte(secret))
	return hash[:]
}

func unauthorized(code, message string) (model.Key, error) {
	return model.Key{}, &model.Error{Kind: model.ErrUnauthorized, Code: code, Message: message}
}

func operatorKey() model.Key {
	return model.Key{ID: OperatorID, Tenant: model.DefaultTenant, Scopes: []string{adminScope}}
}

// Authenticate returns whose key a secret is.
func (m *Service) Authenticate(ctx context.Context, secret string) (model.Key, error) {
	if secret == "" {
		return unauthorized("unauthorized", "an API key is required")
	}
	if subtle.ConstantTimeCompare(hashOf(secret), hashOf(m.OperatorKey)) == 1 {
		return operatorKey(), nil
	}
	return inForce(persist.Get(ctx, m.DB, func(tx Tx) (model.Key, error) { return tx.KeyByHash(hashOf(secret)) }))
}

func inForce(k model.Key, err error) (model.Key, error) {
	switch {
	case errors.Is(err, model.ErrNoRow):
		return unauthorized("invalid_api_key", "the API key is not valid")
	case err != nil:
		return model.Key{}, err
	case !k.RevokedAt.IsZero():
		return unauthorized("api_key_revoked", "the API key has been revoked")
	case !k.ExpiresAt.IsZero() && !time.Now().Before(k.ExpiresAt):
		return unauthorized("api_key_expired", "the API key has expired")
	}
	return k, nil
}

const operatorSession = "xrn_session_o"

// sessionHash ties the operator's sessions to its key, so that they end when that changes.
func (m *Service) sessionHash(token string) []byte {
	if strings.HasPrefix(token, operatorSession) {
		token += m.OperatorKey
	}
	return hashOf(token)
}

// SignIn returns a token that stands for a key for a while.
func (m *Service) SignIn(ctx context.Context, secret string, lasts time.Duration) (token string, _ error) {
	k, err := m.Authenticate(ctx, secret)
	if err != nil {
		return "", err
	}
	if token = "xrn_session_k"; k.ID == OperatorID {
		token = operatorSession
	}
	token += rand.Text()
	return token, m.DB.Write(ctx, func(tx Tx) error { return tx.InsertSession(m.sessionHash(token), k.ID, time.Now().Add(lasts)) })
}

// Resume returns the key that a token stands for.
func (m *Service) Resume(ctx context.Context, token string) (model.Key, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) (model.Key, error) {
		switch id, err := tx.Session(m.sessionHash(token), time.Now()); {
		case errors.Is(err, model.ErrNoRow):
			return unauthorized("unauthorized", "the session has ended")
		case err != nil:
			return model.Key{}, err
		case id == OperatorID && strings.HasPrefix(token, operatorSession):
			return operatorKey(), nil
		default:
			return inForce(tx.KeyByID(id))
		}
	})
}

// SignOut ends a session.
func (m *Service) SignOut(ctx context.Context, token string) error {
	return m.DB.Write(ctx, func(tx Tx) error { return tx.DeleteSession(m.sessionHash(token)) })
}

// CreateKey stores a key whose scopes have been checked, and returns its secret.
func (m *Service) CreateKey(ctx context.Context, who Caller, k model.Key) (_ model.Key, secret string, _ error) {
	k.Name, k.Tenant, k.CreatedAt = strings.TrimSpace(k.Name), cmp.Or(strings.TrimSpace(k.Tenant), who.Tenant), time.Now().UTC().Truncate(time.Millisecond)
	if !k.ExpiresAt.IsZero() {
		k.ExpiresAt = k.ExpiresAt.UTC().Truncate(time.Millisecond)
	}
	switch {
	case k.Tenant != who.Tenant && !who.Operator:
		return k, "", model.Forbidden("only the operator can make a key for another tenant")
	case !model.IsLine(k.Tenant, model.MaxName):
		return k, "", model.Invalid("tenant", "must be one line of at most %d bytes", model.MaxName)
	case k.Name == "" || !model.IsLine(k.Name, model.MaxName):
		return k, "", model.Invalid("name", "must be one line of 1 to %d bytes", model.MaxName)
	case !k.ExpiresAt.IsZero() && !k.ExpiresAt.After(k.CreatedAt):
		return k, "", model.Invalid("expires_at", "is in the past")
	}
	secret = model.RandomID(model.RandomID(keyPrefix))
	k.ID, k.Prefix = model.RandomID("key_"), secret[:len(keyPrefix)+4]
	err := m.DB.Write(ctx, func(tx Tx) error {
		maker, err := tx.KeyByID(who.ID)
		if err != nil && !errors.Is(err, model.ErrNoRow) {
			return err
		}
		if k.ExpiresAt = cmp.Or(k.ExpiresAt, maker.ExpiresAt); !maker.ExpiresAt.IsZero() && k.ExpiresAt.After(maker.ExpiresAt) {
			return model.Forbidden("a key cannot outlast the key that makes it, which expires at %s", maker.ExpiresAt.Format(time.RFC3339))
		}
		return tx.InsertKey(k, hashOf(secret))
	})
	return k, secret, err
}

// Keys lists the caller's tenant's keys that are not revoked, and for the operator all.
func (m *Service) Keys(ctx context.Context, who Caller, before int64, limit int) ([]model.Key, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) ([]model.Key, error) { return tx.Keys(who.all(), before, limit) })
}

// RevokeKey revokes one of those.
func (m *Service) RevokeKey(ctx context.Context, who Caller, id string) error {
	return m.DB.Write(ctx, func(tx Tx) error {
		k, err := tx.KeyByID(id)
		if err == nil && (!k.RevokedAt.IsZero() || (k.Tenant != who.Tenant && !who.Operator)) {
			err = model.ErrNoRow
		}
		if err != nil {
			return model.OrNotFound(err, "not_found", "key", id)
		}
		if slices.Contains(k.Scopes, adminScope) && !who.Admin {
			return model.Forbidden("revoking an admin's key needs the scope %s", adminScope)
		}
		return tx.RevokeKey(id)
	})
}
