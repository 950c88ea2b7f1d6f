import type { Arrival } from '#enrollment/model.js';
import type { Json } from '#store/codec.js';
import type { Reply } from './protocol.js';

/** Where something can be reached, for the start-up message. */
export interface Endpoint {
  readonly name: string;
  readonly address: string;
}

/** Something that runs while the gateway serves. Commands load the same modules and start none of them. */
export interface Service {
  readonly name: string;
  start(): Promise<readonly Endpoint[]>;
  /** Takes nothing new, and finishes what is in flight. Also called after a start that failed. */
  stop(): Promise<void>;
}

/** Moves bytes, and knows no ASN.1 beyond framing. */
export interface Transport extends Service {
  /**
   * Sends a late answer to the address that this transport gave as `wayBack`. It is called from the
   * durable queue: throwing has it called again, and after a crash it may be called twice.
   */
  deliver?(address: Json, reply: Reply, arrival: Arrival): Promise<void>;
  /** The schemes of the addresses that `send` takes, such as `mailto:`. */
  readonly schemes?: readonly string[];
  /** Sends a message that nobody asked for, such as an announcement. It is called like `deliver`. */
  send?(address: URL, message: Reply): Promise<void>;
}

export interface ResourceRequest {
  readonly parameters: Readonly<Partial<Record<string, string>>>;
  readonly query: URLSearchParams;
  readonly body: Buffer;
}

export interface ResourceResponse {
  readonly mediaType: string;
  readonly bytes: Buffer;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Something public on the HTTP port that is no enrollment, such as a CRL. */
export interface Resource {
  readonly method: 'GET' | 'POST';
  /** With `:name` for a parameter, and `*` for the rest of the path. */
  readonly path: string;
  /** Undefined for "not found". */
  serve(request: ResourceRequest): Promise<ResourceResponse | undefined>;
}
