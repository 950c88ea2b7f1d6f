import { Module } from '@nestjs/common';
import { FileExchange } from './file-exchange.js';
import { FileTransport } from './file-transport.js';
import { Spool } from './spool.js';
import { Sweeper } from './sweeper.js';

@Module({ providers: [FileTransport, FileExchange, Spool, Sweeper] })
export class FileModule {}
