import { Module } from '@nestjs/common';
import { LdapPublisher } from './ldap/ldap-publisher.js';
import { OcspResponder } from './ocsp/ocsp-responder.js';

@Module({ providers: [OcspResponder, LdapPublisher] })
export class PublishingModule {}
