"""The names and codes of countries and regions, by which groups of them are told apart.

Names are in the form that `aggregates.simplified` gives them.
"""


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("-", " ") for word in text.split())


COUNTRIES = _words("""
afghanistan albania algeria angola argentina armenia australia austria azerbaijan bahrain bangladesh
belarus belgium benin bolivia botswana brazil bulgaria burkina-faso burundi cambodia cameroon canada
chad chile china colombia costa-rica croatia cuba cyprus czechia czech-republic denmark ecuador
egypt el-salvador estonia ethiopia fiji finland france gabon germany ghana greece guatemala guinea
haiti honduras hungary iceland india indonesia iran iraq ireland israel italy jamaica japan jordan
kazakhstan kenya korea kuwait latvia lebanon liberia libya lithuania luxembourg madagascar malawi
malaysia mali malta mauritius mexico moldova mongolia morocco mozambique myanmar namibia nepal
netherlands new-zealand nicaragua niger nigeria norway oman pakistan panama paraguay peru
philippines poland portugal qatar romania russia rwanda saudi-arabia senegal serbia singapore
slovakia slovenia somalia south-africa south-korea spain sri-lanka sudan sweden switzerland tanzania
thailand togo tunisia turkey turkiye uganda ukraine united-kingdom united-states uruguay uzbekistan
venezuela vietnam yemen zambia zimbabwe
""")
COUNTRY_CODES = _words("""
ABW AFG AGO ALB AND ARE ARG ARM ASM ATG AUS AUT AZE BDI BEL BEN BFA BGD BGR BHR BHS BIH BLR BLZ BMU
BOL BRA BRB BRN BTN BWA CAF CAN CHE CHL CHN CIV CMR COD COG COL COM CPV CRI CUB CUW CYM CYP CZE DEU
DJI DMA DNK DOM DZA ECU EGY ERI ESP EST ETH FIN FJI FRA FRO FSM GAB GBR GEO GHA GIB GIN GMB GNB GNQ
GRC GRD GRL GTM GUM GUY HKG HND HRV HTI HUN IDN IMN IND IRL IRN IRQ ISL ISR ITA JAM JOR JPN KAZ KEN
KGZ KHM KIR KNA KOR KWT LAO LBN LBR LBY LCA LIE LKA LSO LTU LUX LVA MAC MAF MAR MCO MDA MDG MDV MEX
MHL MKD MLI MLT MMR MNE MNG MNP MOZ MRT MUS MWI MYS NAM NCL NER NGA NIC NLD NOR NPL NRU NZL OMN PAK
PAN PER PHL PLW PNG POL PRI PRK PRT PRY PSE PYF QAT ROU RUS RWA SAU SDN SEN SGP SLB SLE SLV SMR SOM
SRB SSD STP SUR SVK SVN SWE SWZ SXM SYC SYR TCA TCD TGO THA TJK TKM TLS TON TTO TUN TUR TUV TWN TZA
UGA UKR URY USA UZB VCT VEN VGB VIR VNM VUT WSM XKX YEM ZAF ZMB ZWE
""")
EUROPEAN_CODES = _words("""
AL AT BA BE BG CH CY CZ DE DK EE EL ES FI FR GB GR HR HU IE IS IT LI LT LU LV ME MK MT NL NO PL PT
RO RS SE SI SK TR UK
""")
# The World Bank's groups. Elsewhere these letters may be airports or stores.
GROUP_CODES = _words("""
AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN LDC LIC
LMC LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA TMN TSA TSS UMC WLD
""")

US_STATES = _words("""
alabama alaska arizona arkansas california colorado connecticut delaware florida georgia hawaii
idaho illinois indiana iowa kansas kentucky louisiana maine maryland massachusetts michigan
minnesota mississippi missouri montana nebraska nevada new-hampshire new-jersey new-mexico new-york
north-carolina north-dakota ohio oklahoma oregon pennsylvania rhode-island south-carolina
south-dakota tennessee texas utah vermont virginia washington west-virginia wisconsin wyoming
""")
US_STATE_CODES = _words("""
AK AL AR AZ CA CO CT DC DE FL GA HI IA ID IL IN KS KY LA MA MD ME MI MN MO MS MT NC ND NE NH NJ NM
NV NY OH OK OR PA RI SC SD TN TX UT VA VT WA WI WV WY
""")
US_NAMES = _words("united-states united-states-of-america us u-s usa u-s-a")
# The regions and divisions of the Census Bureau and the Bureau of Economic Analysis.
US_REGIONS = _words("""
northeast midwest south west new-england middle-atlantic east-north-central west-north-central
south-atlantic east-south-central west-south-central mountain pacific mideast great-lakes plains
southeast southwest rocky-mountain far-west
""")

# The names of some other nations, and enough of their regions to recognize a table of those.
# Mexico is not among them, since one of its states has that name.
NATIONS = {
    _words(names): _words(regions)
    for names, regions in {
        "australia": "queensland tasmania victoria new-south-wales western-australia",
        "brazil brasil": "bahia parana minas-gerais sao-paulo ceara pernambuco",
        "canada": "alberta manitoba ontario quebec saskatchewan british-columbia",
        "china": "guangdong jiangsu shandong sichuan zhejiang henan",
        "france": "bretagne normandie occitanie corse ile-de-france grand-est",
        "germany deutschland": "bayern bavaria hessen hesse sachsen saxony saarland brandenburg",
        "india all-india": "bihar gujarat karnataka kerala maharashtra tamil-nadu",
        "italy italia": "lazio lombardia lombardy piemonte veneto campania calabria",
        "japan": "hokkaido aichi kanagawa okinawa saitama chiba",
        "spain espana": "andalucia andalusia aragon cataluna catalonia extremadura galicia",
        "united-kingdom uk great-britain": "england scotland wales northern-ireland east-midlands",
        "england": "london east-midlands west-midlands east-of-england yorkshire-and-humber",
    }.items()
}
