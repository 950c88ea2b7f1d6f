// `npm run demo`: a throwaway gateway, and one certificate in every format over every transport.
import { X509Certificate } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MODULES } from '#app.module.js';
import { formatTable } from '#cli/output.js';
import { loadSettings } from '#config/load-settings.js';
import type { Carrier, Client } from '#dispatch/client/client.js';
import { Server } from '#dispatch/server.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { partsOf } from '#gateway-module.js';
import { Gateway } from '#gateway.js';
import { Issuers } from '#issuers/issuers.js';
import { carrierFor } from '#modules/client/carriers.js';
import { generatePrivateKey } from '#pki/crypto/key-generation.js';
import { keyFingerprint } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { messageOf } from '#runtime/operator-error.js';
import { byMail, bySpool } from './carriers.js';

const parts = partsOf(MODULES);

const COLUMNS = ['format', 'transport', 'subject', 'issuer', 'serial', 'result'] as const;
type Row = Partial<Record<(typeof COLUMNS)[number], string>>;

async function enroll(gateway: Gateway, client: Client, transport: string, carry: Carrier): Promise<Row> {
  const { format, newKey = 'P-256', digest } = client;
  const isPem = format === 'pem';
  const key = await generatePrivateKey(newKey);
  const signer = createSigner(key, digest);
  const subject = parseName(`CN=${format}-by-${transport}`);
  // A PEM request carries no secret, so its key is registered beforehand.
  const registration = isPem && { profile: 'pem', keyFingerprint: keyFingerprint(signer.publicKey) };
  const token = await gateway.get(Tokens).create('demo', { subject, ...registration });
  const credential = !isPem && { reference: token.ref, secret: token.secret };
  const { name: issuer, current: ca } = await gateway.get(Issuers).get(isPem ? 'legacy' : 'default');

  const step = await client.enroll(
    { subject, names: [], signer, ...credential },
    { carry, trusted: ca.chain },
  );
  if (step.kind === 'pending') throw new Error(step.text);
  // Node's own X.509 reader gives a second opinion.
  const certificate = new X509Certificate(step.certificate.der);
  if (
    !certificate.checkPrivateKey(key) ||
    !certificate.verify(new X509Certificate(ca.certificate.der).publicKey)
  )
    throw new Error('The certificate does not verify.');
  const { serial, subject: granted } = step.certificate;
  return { subject: formatName(granted), issuer, serial: formatSerial(serial), result: 'verified' };
}

async function enrollEveryWay(gateway: Gateway, dataFolder: string): Promise<Row[]> {
  const endpoints = await gateway.get(Server).start();
  const addressOf = (wanted: string): string => endpoints.find(({ name }) => name === wanted)?.address ?? '';
  const carriers = {
    http: carrierFor(addressOf('HTTP'), []),
    mail: byMail(dataFolder, new URL(addressOf('SMTP'))),
    file: bySpool(dataFolder),
    socket: carrierFor(addressOf('Socket'), []),
  };
  return Promise.all(
    parts.clients.flatMap((client) =>
      Object.entries(carriers).map(async ([transport, carry]) => ({
        format: client.format,
        transport,
        ...(await enroll(gateway, client, transport, carry).catch((error: unknown) => {
          process.exitCode = 1;
          return { result: `FAILED: ${messageOf(error)}` };
        })),
      })),
    ),
  );
}

const dataFolder = await mkdtemp(join(tmpdir(), 'enrollgate-demo-'));
try {
  // Not the caller's environment, which may name a real database.
  const ports = ['HTTP', 'ADMIN', 'SOCKET', 'SMTP'].map((name) => [`ENROLLGATE_${name}_PORT`, '0'] as const);
  const env = { ...Object.fromEntries(ports), ENROLLGATE_DATA: dataFolder, ENROLLGATE_LOG_LEVEL: 'error' };
  const gateway = await Gateway.open({ settings: await loadSettings(env, parts.settings), modules: MODULES });
  try {
    console.log(formatTable(await enrollEveryWay(gateway, dataFolder), COLUMNS));
  } finally {
    await gateway.close();
  }
} finally {
  await rm(dataFolder, { recursive: true, force: true });
}
