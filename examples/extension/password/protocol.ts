import { Injectable } from '@nestjs/common';
import { Authenticator, Database, Enrollment, Refusal, Registry, Settings } from 'enrollgate';
import { fingerprintOf, fromPkcs10, plainRefusal, summarize } from 'enrollgate';
import type { Arrival, Message, Protocol, Reply } from 'enrollgate';
import { ClientRow } from './clients.js';
import { isPasswordRequest, readPasswordRequest } from './format.js';
import { passwordSettings } from './settings.js';

@Injectable()
export class PasswordProtocol implements Protocol {
  readonly name = 'password';
  readonly paths = ['/password'];
  readonly recognizes = isPasswordRequest;

  constructor(
    private readonly authenticator: Authenticator,
    private readonly enrollment: Enrollment,
    private readonly database: Database,
    private readonly settings: Settings,
    registry: Registry,
  ) {
    registry.protocols.push(this);
  }

  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    const { lastDay } = this.settings.of(passwordSettings).password;
    if (lastDay !== undefined && new Date().toISOString().slice(0, 10) > lastDay)
      throw new Refusal('unsupported', `Password requests were taken until ${lastDay}. Use CMP or CMC.`);

    const { secret, request } = readPasswordRequest(message);
    const { requester } = await this.authenticator.tokenWithSecret(arrival, secret);
    const outcome = await this.enrollment.enroll({
      ...fromPkcs10(request),
      kind: 'initial',
      requester,
      origin: { ...arrival, protocol: this.name, version: '1', algorithms: [], defaultProfile: 'default' },
      repeat: { fingerprint: fingerprintOf(request.signedBytes, secret), reusable: true },
      confirmation: 'none',
    });
    const status = summarize([outcome]);
    if (outcome.kind !== 'issued')
      return { ...status, bytes: Buffer.from(status.summary), mediaType: 'text/plain', fileExtension: 'txt' };

    await this.database.manager.upsert(ClientRow, { peer: arrival.peer, lastSerial: outcome.serial }, [
      'peer',
    ]);
    return {
      ...status,
      bytes: outcome.certificate,
      mediaType: 'application/pkix-cert',
      fileExtension: 'cer',
    };
  }

  refuse(refusal: Refusal): Promise<Reply> {
    return Promise.resolve(plainRefusal(refusal));
  }
}
