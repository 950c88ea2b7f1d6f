import { Injectable } from '@nestjs/common';
import type { RespondingCa } from '#enrollment/responding-ca.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import type { Certificate } from '#pki/x509/certificate.js';
import type { VerifiedMessage } from '../process/exchange.js';

/** One InfoTypeAndValue of a genm. */
export interface InfoQuestion {
  readonly message: VerifiedMessage;
  readonly value: Asn1 | undefined;
  readonly ca: RespondingCa;
  /** Adds certificates to the answer's extraCerts. */
  readonly enclose: (certificates: readonly Certificate[]) => void;
}

/** Returns the encoded InfoTypeAndValue of the genp, or undefined where the profile does not offer this. */
export type InfoHandler = (question: InfoQuestion) => Promise<Buffer | undefined> | Buffer | undefined;

/** The handlers of the info types, which add themselves. */
@Injectable()
export class InfoHandlers {
  private readonly handlers = new Map<string, InfoHandler>();

  add(type: string, handler: InfoHandler): void {
    this.handlers.set(type, handler);
  }

  async answer(type: string, question: InfoQuestion): Promise<Buffer | undefined> {
    return this.handlers.get(type)?.(question);
  }
}
