/** What a server tells its shards about a mounted service. All of it can be posted to a thread. */
import { type Outline, outlineOf } from '../contract/outline.js';
import type { Service } from '../contract/service.js';
import { type ContractOrigin, originOf } from './contract-lookup.js';

export interface PortableContract {
  readonly outline: Outline;
  /** The same for two mounts only if they were given the same contract object. */
  readonly contractId: number;
  /** Set if the contract has code, which a shard cannot rebuild from the outline. */
  readonly origin: ContractOrigin | undefined;
}

export interface Mount extends PortableContract {
  readonly name: string;
  readonly moduleUrl: string;
  readonly data: unknown;
  readonly shards: number;
}

const contractIds = new WeakMap<Service, number>();
let lastContractId = 0;

/**
 * @param mountedAt Made by the function that the user called.
 * @param needsErrors Whether the shard must know which errors the contract declares.
 */
export function portableContract(
  contract: Service,
  mountedAt: Error,
  needsErrors: boolean,
): PortableContract {
  if (!contractIds.has(contract)) contractIds.set(contract, ++lastContractId);
  return {
    outline: outlineOf(contract),
    contractId: contractIds.get(contract)!,
    origin: originOf(contract, mountedAt, needsErrors),
  };
}
