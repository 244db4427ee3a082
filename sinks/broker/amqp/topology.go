package amqp

import (
	"cmp"
	"errors"
	"fmt"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

// declare makes what is missing of the exchange, the queue and their binding.
func declare(conn *amqp091.Connection, c Config) error {
	const durable = true
	if c.Exchange != "" {
		err := ensure(conn, func(ch *amqp091.Channel, create bool) error {
			if create {
				return ch.ExchangeDeclare(c.Exchange, amqp091.ExchangeTopic, durable, false, false, false, nil)
			}
			return ch.ExchangeDeclarePassive(c.Exchange, amqp091.ExchangeTopic, durable, false, false, false, nil)
		})
		if err != nil {
			return fmt.Errorf("declare the exchange %q: %w", c.Exchange, err)
		}
	}
	if c.Queue == "" {
		return nil
	}
	err := ensure(conn, func(ch *amqp091.Channel, create bool) error {
		declareQueue := ch.QueueDeclarePassive
		if create {
			declareQueue = ch.QueueDeclare
		}
		if _, err := declareQueue(c.Queue, durable, false, false, false, nil); err != nil || c.Exchange == "" {
			return err
		}
		return ch.QueueBind(c.Queue, cmp.Or(c.RoutingKey, "#"), c.Exchange, false, nil)
	})
	if err != nil {
		return fmt.Errorf("declare the queue %q: %w", c.Queue, err)
	}
	return nil
}

// ensure looks before it creates: declaring what exists is refused if its owner
// gave it other arguments, as a quorum queue has. A miss closes the channel, so
// each try has its own.
func ensure(conn *amqp091.Connection, step func(ch *amqp091.Channel, create bool) error) error {
	try := func(create bool) error {
		ch, err := conn.Channel()
		if err != nil {
			return err
		}
		defer ch.Close()
		return step(ch, create)
	}
	err := try(false)
	if refusal, ok := errors.AsType[*amqp091.Error](err); ok && refusal.Code == amqp091.NotFound {
		return try(true)
	}
	return err
}
