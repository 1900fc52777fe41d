/** A project with NestJS's classes, zod's schemas, Prisma's types and path aliases. Only the marks are ours. */

/** What `prisma generate` writes is far longer, and has this shape. */
const PRISMA = `
import { Decimal as DecimalJs } from 'decimal.js';
export namespace $Enums {
  export const Status: { OPEN: 'OPEN'; PAID: 'PAID' };
  export type Status = (typeof Status)[keyof typeof Status];
}
export namespace Prisma {
  export import Decimal = DecimalJs;
  export type JsonObject = { [Key in string]?: JsonValue };
  export interface JsonArray extends Array<JsonValue> {}
  export type JsonValue = string | number | boolean | JsonObject | JsonArray | null;
  export type $OrderPayload = {
    name: 'Order';
    scalars: { id: string; total: Decimal; status: $Enums.Status; meta: JsonValue | null; placedAt: Date; note: string | null };
  };
}
type DefaultSelection<Payload extends { scalars: object }> = Payload extends { scalars: infer S } ? { [K in keyof S]: S[K] } : never;
export type Order = DefaultSelection<Prisma.$OrderPayload>;
export class PrismaClient {
  order: { create(args: { data: Order }): Promise<Order>; findUnique(args: { where: { id: string } }): Promise<Order | null> };
}`;

export const FILES = {
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      ...{
        strict: true,
        target: 'es2022',
        module: 'nodenext',
        types: ['node'],
        skipLibCheck: true,
        noEmit: true,
      },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true, paths: { '@/*': ['./src/*'] } },
    },
  }),
  'node_modules/@prisma/client/package.json':
    '{ "name": "@prisma/client", "version": "6.0.0", "type": "module", "main": "index.js" }',
  'node_modules/@prisma/client/index.d.ts': PRISMA,
  'node_modules/@prisma/client/index.js': `
    import { Decimal } from 'decimal.js';
    export const Prisma = { Decimal };
    export class PrismaClient {
      #rows = new Map();
      order = {
        create: async ({ data }) => this.#rows.set(data.id, data).get(data.id),
        findUnique: async ({ where }) => this.#rows.get(where.id) ?? null,
      };
    }`,

  'src/common/decimal.ts': `
import { Decimal } from 'decimal.js';

/** @rpcValue */
export const decimal = {
  encode: (value: Decimal) => value.toString(),
  decode: (text: string) => new Decimal(text),
  is: (value: unknown) => Decimal.isDecimal(value),
};`,

  'src/common/prisma.service.ts': `
import { Injectable } from '@nestjs/common';
import { PrismaClient } from '@prisma/client';

@Injectable()
export class PrismaService extends PrismaClient {}`,

  'src/users/user.schema.ts': `
import * as v from 'valibot';
import { z } from 'zod';

export const UserId = z.uuid().brand<'UserId'>();
export type UserId = z.infer<typeof UserId>;
const AddressSchema = z.object({ city: z.string().min(1), zip: z.string().regex(/^\\d{4}$/) });
/** Somebody who signs up. */
export const NewUser = z.object({
  email: z.email().toLowerCase(),
  name: z.string().min(2).max(40),
  role: z.enum(['member', 'admin']).default('member'),
  bornAt: z.coerce.date().optional(),
  address: AddressSchema.optional(),
});
export const User = NewUser.extend({ id: UserId });
export type User = z.infer<typeof User>;
export const Search = v.object({ text: v.pipe(v.string(), v.minLength(3)) });`,

  'src/users/users.service.ts': `
import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { InferOutput } from 'valibot';
import type { z } from 'zod';
import { NewUser, Search, type User, UserId } from '@/users/user.schema.js';

/**
 * @rpc shop.Users
 * @rpcSchema
 */
@Injectable()
export class UsersService implements OnModuleInit {
  private readonly users: User[] = [];

  onModuleInit() {}

  async create(input: z.infer<typeof NewUser>): Promise<User> {
    this.users.push({ ...input, id: UserId.parse(randomUUID()) });
    return this.users.at(-1)!;
  }

  /** @rpcSchema false */
  async find(where: { id: UserId } | { email: string }) {
    const user = this.users.find((each) => ('id' in where ? each.id === where.id : each.email === where.email));
    return user ? { data: user, error: null } : { data: null, error: 'not found' };
  }

  /** @readonly */
  async count(search?: InferOutput<typeof Search>) {
    return this.users.filter(({ name }) => name.includes(search?.text ?? '')).length;
  }
}`,

  'src/orders/create-order.dto.ts': `
import type { Prisma } from '@prisma/client';

export class LineDto {
  price!: Prisma.Decimal;
  quantity!: number;
}
export class CreateOrderDto {
  id!: string;
  lines!: [LineDto, ...LineDto[]];
  meta?: Prisma.JsonValue;
}`,

  'src/orders/orders.service.ts': `
import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { type Order, Prisma } from '@prisma/client';
import { PrismaService } from '@/common/prisma.service.js';
import type { CreateOrderDto } from './create-order.dto.js';

/** @rpc shop.Orders */
@Injectable()
export class OrdersService implements OnModuleInit, OnApplicationShutdown {
  private note: string | null = null;

  constructor(@Inject(PrismaService) private readonly prisma: PrismaService) {}

  onModuleInit() { this.note = 'initialised'; }
  onApplicationShutdown() {}

  async create({ id, lines, meta = null }: CreateOrderDto): Promise<Order> {
    const total = Prisma.Decimal.sum(...lines.map(({ price, quantity }) => price.times(quantity)));
    return this.prisma.order.create({ data: { id, total, meta, status: 'OPEN', placedAt: new Date(0), note: this.note } });
  }

  /** @readonly */
  async totalOf(id: string): Promise<Prisma.Decimal | 'none'> {
    return (await this.prisma.order.findUnique({ where: { id } }))?.total ?? 'none';
  }
}`,

  'src/app.module.ts': `
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PrismaService } from '@/common/prisma.service.js';
import { OrdersService } from '@/orders/orders.service.js';

@Module({ providers: [PrismaService, OrdersService] })
export class AppModule {}

/** @rpcFactory */
export async function createOrders(): Promise<OrdersService> {
  return (await NestFactory.createApplicationContext(AppModule, { logger: false })).get(OrdersService);
}`,

  'src/wallets/amount.ts': `
import { z } from 'zod';
export const Amount = z.number().int().positive();`,

  'src/wallets/wallet.ts': `
import type { StateContext, Table } from 'shardrpc/state';
import { Wallet as Contract } from '../../gen/shop.Wallet/contract.js';
import { Amount } from './amount.js';

export interface Purse { balance: number; lines: number }
type Context = StateContext<Purse, { history: Table<{ amount: number }> }>;

/** @rpcState */
export const initial = (): Purse => ({ balance: 0, lines: 0 });

/** @rpc shop.Wallet */
export class Overdrawn extends Error {
  constructor(readonly balance: number) {
    super('too little');
  }
}

/** @rpc shop.Wallet */
export class Wallet {
  /**
   * @shardBy id
   * @rpcSchema amount Amount
   */
  async deposit(id: string, amount: number, { state, tables }: Context) {
    await tables.history.put(String(state.lines++), { amount });
    return (state.balance += Amount.parse(amount));
  }

  /** @shardBy id */
  pay(id: string, to: string, amount: number, { state, send }: Context): void {
    if (amount > state.balance) throw new Overdrawn(state.balance);
    state.balance -= amount;
    send(Contract).credit(to, amount);
  }

  /**
   * @shardBy id
   * @rpcInternal
   */
  credit(id: string, amount: number, { state }: StateContext<Purse>): void {
    state.balance += amount;
  }

  /**
   * @shardBy id
   * @readonly
   */
  async statement(id: string, { state, tables }: Context) {
    return { balance: state.balance, amounts: (await tables.history.list()).map(([, row]) => row.amount) };
  }
}`,

  'src/wallets/visits.ts': `
import type { StateContext } from 'shardrpc/state';

/** @rpcState */
export const visits = { initial: () => 0, version: 2, migrate: { state: (old: string) => Number(old) } };

/**
 * @rpc shop.Visits
 * @shardBy page
 */
export function visit(page: string, context: StateContext<number>): number {
  return ++context.state;
}`,

  'use.ts': `
import { Decimal } from 'decimal.js';
import type { Client } from 'shardrpc';
import { getOrdersService, type Order } from './gen/shop.Orders/client.js';
import { type Address, getUsersService, type User, type UserId } from './gen/shop.Users/client.js';
import { getWallet } from './gen/shop.Wallet/client.js';

export async function use(client: Client): Promise<[UserId, Address | undefined, Decimal]> {
  const users = getUsersService(client);
  const user: User = await users.create({ email: 'a@example.com', name: 'Ann', bornAt: new Date() });
  await users.find({ id: user.id });
  // @ts-expect-error
  await users.find({ id: 'plain' });
  // @ts-expect-error
  await getWallet(client).credit('a', 1);
  const order: Order = await getOrdersService(client).create({ id: 'a', lines: [{ price: new Decimal(1), quantity: 1 }] });
  return [user.id, user.address, order.total];
}`,
};
