import java.io.*;
import java.net.*;
import java.nio.file.*;
import java.security.*;
import java.util.*;
import org.bouncycastle.asn1.*;
import org.bouncycastle.asn1.cmp.*;
import org.bouncycastle.asn1.crmf.*;
import org.bouncycastle.asn1.x500.RDN;
import org.bouncycastle.asn1.x500.X500Name;
import org.bouncycastle.asn1.x509.*;
import org.bouncycastle.cert.*;
import org.bouncycastle.cert.cmp.*;
import org.bouncycastle.cert.crmf.PKMACBuilder;
import org.bouncycastle.cert.crmf.jcajce.JcePKMACValuesCalculator;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.operator.ContentVerifierProvider;
import org.bouncycastle.operator.jcajce.JcaContentVerifierProviderBuilder;

/** Reads general responses, announcements and PKCS#12 files with Bouncy Castle's types, and prints a line for each finding. */
public class Reader {
  static X509CertificateHolder oldRoot, newRoot;

  /** The old root, the new root, then: genm URL REF SECRET, or announcements FILE..., or pkcs12 FILE PASSWORD. */
  public static void main(String[] args) throws Exception {
    Security.addProvider(new BouncyCastleProvider());
    oldRoot = new X509CertificateHolder(Files.readAllBytes(Path.of(args[0])));
    newRoot = new X509CertificateHolder(Files.readAllBytes(Path.of(args[1])));
    if (args[2].equals("pkcs12")) openKeyStore(args[3], args[4].toCharArray());
    else if (args[2].equals("announcements")) for (int i = 3; i < args.length; i++) readAnnouncement(args[i]);
    else {
      for (int pvno = 1; pvno <= 3; pvno++) ask(args, pvno);
      GeneralNames issuer = new GeneralNames(new GeneralName(oldRoot.getSubject()));
      String address = "http://ca.example/ca/default.crl?key=1";
      DistributionPointName point = new DistributionPointName(new GeneralNames(new GeneralName(6, address)));
      ask(args, 2, info(17, null), info(19, null), info(20, oldRoot.toASN1Structure()), info(99, null));
      ask(args, 2, info(22, new DERSequence(new CRLStatus(new CRLSource(null, issuer), new Time(new Date(0))))));
      ask(args, 2, info(22, new DERSequence(new CRLStatus(new CRLSource(point, null), null))));
    }
  }

  static InfoTypeAndValue info(int number, ASN1Encodable value) {
    return new InfoTypeAndValue(new ASN1ObjectIdentifier("1.3.6.1.5.5.7.4." + number), value);
  }

  static void ask(String[] args, int pvno, InfoTypeAndValue... infos) throws Exception {
    char[] secret = args[5].toCharArray();
    PKMACBuilder macs = new PKMACBuilder(new JcePKMACValuesCalculator());
    GeneralName nobody = new GeneralName(new X500Name(new RDN[0]));
    ProtectedPKIMessage request = new ProtectedPKIMessageBuilder(pvno, nobody, new GeneralName(oldRoot.getSubject()))
        .setSenderKID(args[4].getBytes())
        .setBody(new PKIBody(PKIBody.TYPE_GEN_MSG, new GenMsgContent(infos)))
        .build(macs.build(secret));
    URLConnection connection = URI.create(args[3]).toURL().openConnection();
    connection.setDoOutput(true);
    connection.setRequestProperty("Content-Type", "application/pkixcmp");
    connection.getOutputStream().write(request.toASN1Structure().getEncoded());
    ProtectedPKIMessage answer = new ProtectedPKIMessage(new GeneralPKIMessage(connection.getInputStream().readAllBytes()));
    if (!answer.verify(macs, secret)) throw new Exception("The MAC does not verify.");
    for (InfoTypeAndValue info : ((GenRepContent) answer.getBody().getContent()).toInfoTypeAndValueArray()) {
      int number = Integer.parseInt(info.getInfoType().getId().substring(16));
      System.out.println("v" + answer.getHeader().getPvno() + " " + number + ": " + describe(number, info.getInfoValue()));
    }
  }

  static String describe(int number, ASN1Encodable value) throws Exception {
    switch (number) {
      case 1: return signerOf(CMPCertificate.getInstance(value));
      case 2: case 3: return AlgorithmIdentifier.getInstance(((ASN1Sequence) value).getObjectAt(0)).getAlgorithm().getId();
      case 4: return AlgorithmIdentifier.getInstance(value).getAlgorithm().getId();
      case 5: return links(CAKeyUpdAnnContent.getInstance(value));
      case 6: return signerOf(CertificateList.getInstance(value));
      case 17: return signerOf(CMPCertificate.getInstance(((ASN1Sequence) value).getObjectAt(0)));
      case 18:
        RootCaKeyUpdateContent update = RootCaKeyUpdateContent.getInstance(value);
        return links(new CAKeyUpdAnnContent(update.getOldWithNew(), update.getNewWithOld(), update.getNewWithNew()));
      case 19:
        CertReqTemplateContent content = CertReqTemplateContent.getInstance(value);
        CertTemplate template = content.getCertTemplate();
        AttributeTypeAndValue first = AttributeTypeAndValue.getInstance(content.getKeySpec().getObjectAt(0));
        GeneralName name = GeneralNames.fromExtensions(template.getExtensions(), Extension.subjectAlternativeName).getNames()[0];
        return template.getSubject() + " " + name.getName() + " " + first.getType() + "=" + first.getValue();
      case 23:
        List<String> signers = new ArrayList<>();
        for (ASN1Encodable crl : (ASN1Sequence) value) signers.add(signerOf(CertificateList.getInstance(crl)));
        return signers.toString();
      default: return value.toString();
    }
  }

  static void readAnnouncement(String file) throws Exception {
    ProtectedPKIMessage message = new ProtectedPKIMessage(new GeneralPKIMessage(Files.readAllBytes(Path.of(file))));
    if (!message.verify(verifier(message.getCertificates()[0]))) throw new Exception("The signature does not verify.");
    ASN1Encodable content = message.getBody().getContent();
    if (content instanceof CAKeyUpdAnnContent) System.out.println("ckuann: " + links((CAKeyUpdAnnContent) content));
    else if (content instanceof CMPCertificate) System.out.println("cann: " + signerOf((CMPCertificate) content));
    else if (content instanceof CRLAnnContent) System.out.println("crlann: " + signerOf(((CRLAnnContent) content).getCertificateLists()[0]));
    else {
      RevAnnContent rann = (RevAnnContent) content;
      CRLReason reason = CRLReason.getInstance(rann.getCrlDetails().getExtensionParsedValue(Extension.reasonCode));
      System.out.println("rann: " + rann.getStatus().getValue() + " " + rann.getCertId().getSerialNumber().getValue().toString(16) + " " + reason);
    }
  }

  static void openKeyStore(String file, char[] password) throws Exception {
    for (String provider : List.of("SUN", "BC")) {
      KeyStore store = KeyStore.getInstance("PKCS12", provider);
      store.load(new FileInputStream(file), password);
      for (String alias : Collections.list(store.aliases()))
        if (store.isKeyEntry(alias))
          System.out.println(provider + ": " + store.getKey(alias, password).getAlgorithm() + " with " + store.getCertificateChain(alias).length);
    }
  }

  static ContentVerifierProvider verifier(X509CertificateHolder certificate) throws Exception {
    return new JcaContentVerifierProviderBuilder().setProvider("BC").build(certificate);
  }

  static String links(CAKeyUpdAnnContent update) throws Exception {
    return signerOf(update.getOldWithNew()) + " " + signerOf(update.getNewWithOld()) + " " + signerOf(update.getNewWithNew());
  }

  static String signerOf(CMPCertificate certificate) throws Exception {
    X509CertificateHolder holder = new X509CertificateHolder(certificate.getX509v3PKCert());
    return holder.isSignatureValid(verifier(oldRoot)) ? "old" : holder.isSignatureValid(verifier(newRoot)) ? "new" : "nobody";
  }

  static String signerOf(CertificateList crl) throws Exception {
    X509CRLHolder holder = new X509CRLHolder(crl);
    return holder.isSignatureValid(verifier(oldRoot)) ? "old" : holder.isSignatureValid(verifier(newRoot)) ? "new" : "nobody";
  }
}
