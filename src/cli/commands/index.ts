import type { CommandSet } from '../cli.js';
import { auditCommands } from './audit.js';
import { barCommands } from './bars.js';
import { certificateCommands } from './certs.js';
import { issuerCommands } from './issuers.js';
import { profileCommands } from './profiles.js';
import { requestCommands } from './requests.js';
import { serveCommand } from './serve.js';
import { tokenCommands } from './tokens.js';

export const CORE_COMMANDS: readonly CommandSet[] = [
  serveCommand,
  tokenCommands,
  requestCommands,
  certificateCommands,
  barCommands,
  profileCommands,
  issuerCommands,
  auditCommands,
];
