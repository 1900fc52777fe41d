// As much of two packages without typings as the benchmark uses.
declare module 'compact-encoding' {
  export interface Encoding<T> {
    preencode(state: object, value: T): void;
    encode(state: object, value: T): void;
    decode(state: object): T;
  }
  const encodings: Record<'int32' | 'uint32' | 'float64', Encoding<number>> & {
    bool: Encoding<boolean>;
    string: Encoding<string>;
    buffer: Encoding<Uint8Array>;
  };
  export default encodings;
}

declare module 'tiny-buffer-rpc' {
  import type { Encoding } from 'compact-encoding';

  export default class RPC {
    constructor(send: (message: Buffer) => void);
    register<T>(
      id: number,
      options: { request: Encoding<T>; response: Encoding<T>; onrequest: (value: T) => T },
    ): { request(value: T): Promise<T> };
    recv(messages: Buffer): void;
  }
}
