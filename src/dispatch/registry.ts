import { Injectable } from '@nestjs/common';
import type { Arrival } from '#enrollment/model.js';
import type { Protocol, Reply } from './protocol.js';
import type { Resource, Service, Transport } from './transport.js';

/** One message and its reply. */
export interface Exchange {
  readonly arrival: Arrival;
  /** Undefined where none recognized the message. */
  readonly protocol: string | undefined;
  /** As received. It may hold a secret. */
  readonly message: Buffer;
  readonly reply: Reply;
  readonly milliseconds: number;
}

/** Modules add themselves here from their providers' constructors. */
@Injectable()
export class Registry {
  readonly protocols: Protocol[] = [];
  readonly transports: Transport[] = [];
  /** Started after the transports. */
  readonly services: Service[] = [];
  readonly resources: Resource[] = [];
  /** Called after each exchange. An observer must be quick, and cannot change the reply. */
  readonly observers: ((exchange: Exchange) => void)[] = [];
}
