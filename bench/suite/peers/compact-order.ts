import c, { type Encoding } from 'compact-encoding';
import type { Order } from '../api.js';

/** Written out field by field, which is the fastest way that compact-encoding has. */
export const compactOrder: Encoding<Order> = {
  preencode(state, order) {
    c.uint32.preencode(state, order.id);
    c.float64.preencode(state, order.placedAt);
    c.string.preencode(state, order.status);
    c.bool.preencode(state, order.paid);
    c.string.preencode(state, order.note);
    c.uint32.preencode(state, order.customer.id);
    c.string.preencode(state, order.customer.name);
    c.string.preencode(state, order.customer.email);
    c.bool.preencode(state, order.customer.vip);
    c.string.preencode(state, order.customer.address.street);
    c.string.preencode(state, order.customer.address.city);
    c.string.preencode(state, order.customer.address.zip);
    c.string.preencode(state, order.customer.address.country);
    c.string.preencode(state, order.item.sku);
    c.uint32.preencode(state, order.item.quantity);
    c.float64.preencode(state, order.item.price);
    c.float64.preencode(state, order.item.weight);
    c.float64.preencode(state, order.totals.net);
    c.float64.preencode(state, order.totals.tax);
    c.float64.preencode(state, order.totals.gross);
  },
  encode(state, order) {
    c.uint32.encode(state, order.id);
    c.float64.encode(state, order.placedAt);
    c.string.encode(state, order.status);
    c.bool.encode(state, order.paid);
    c.string.encode(state, order.note);
    c.uint32.encode(state, order.customer.id);
    c.string.encode(state, order.customer.name);
    c.string.encode(state, order.customer.email);
    c.bool.encode(state, order.customer.vip);
    c.string.encode(state, order.customer.address.street);
    c.string.encode(state, order.customer.address.city);
    c.string.encode(state, order.customer.address.zip);
    c.string.encode(state, order.customer.address.country);
    c.string.encode(state, order.item.sku);
    c.uint32.encode(state, order.item.quantity);
    c.float64.encode(state, order.item.price);
    c.float64.encode(state, order.item.weight);
    c.float64.encode(state, order.totals.net);
    c.float64.encode(state, order.totals.tax);
    c.float64.encode(state, order.totals.gross);
  },
  decode: (state) => ({
    id: c.uint32.decode(state),
    placedAt: c.float64.decode(state),
    status: c.string.decode(state),
    paid: c.bool.decode(state),
    note: c.string.decode(state),
    customer: {
      id: c.uint32.decode(state),
      name: c.string.decode(state),
      email: c.string.decode(state),
      vip: c.bool.decode(state),
      address: {
        street: c.string.decode(state),
        city: c.string.decode(state),
        zip: c.string.decode(state),
        country: c.string.decode(state),
      },
    },
    item: {
      sku: c.string.decode(state),
      quantity: c.uint32.decode(state),
      price: c.float64.decode(state),
      weight: c.float64.decode(state),
    },
    totals: {
      net: c.float64.decode(state),
      tax: c.float64.decode(state),
      gross: c.float64.decode(state),
    },
  }),
};
